# Short cuts around CMake. Each target first installs what it lacks, and says so.
PREFIX ?= /usr/local
CMAKE_FLAGS ?=
JOBS ?= $(shell nproc)
CONFIGURE = cmake -S . -B build -G Ninja --log-level=WARNING $(CMAKE_FLAGS)
export PATH := $(PATH):$(CURDIR)/build/tools/bin

.PHONY: all demo test lint bench paper install deb clean

all:
	@scripts/setup build
	@$(CONFIGURE)
	@cmake --build build --target reed manual

demo: all
	@scripts/demo build/reed

test:
	@scripts/setup build test
	@$(CONFIGURE) -DREED_TESTS=ON
	@cmake --build build
	ctest --test-dir build --output-on-failure --parallel $$(($(JOBS) + 1))

lint:
	@scripts/setup build test lint
	@$(CONFIGURE) -DREED_TESTS=ON
	scripts/lint build

bench paper:
	@scripts/setup build test bench
	@$(CONFIGURE) -DREED_TESTS=ON
	@cmake --build build --target reed benchmarks
	bench/run $(if $(filter paper,$@),paper,$(SUITES))

install: all
	cmake --install build --prefix $(PREFIX)

deb: all
	@scripts/setup deb
	cd build && cpack -G DEB

clean:
	rm -rf build build-*
