# Short cuts around CMake. Each target first installs what it lacks, and says so.
PREFIX ?= /usr/local
CMAKE_FLAGS ?=
CTEST_FLAGS ?=
JOBS ?= $(shell nproc)
CONFIGURE = cmake -S . -B build -G Ninja --log-level=WARNING $(CMAKE_FLAGS)
# A test spends much of its time waiting for a disk or a server, so two run for each processor.
CTEST = ctest --test-dir build --output-on-failure --no-tests=error --parallel $$((2 * $(JOBS))) $(CTEST_FLAGS)
export PATH := $(PATH):$(CURDIR)/build/tools/bin

.PHONY: all demo quick test-programs test lint bench paper install deb clean

all:
	@scripts/setup build
	@$(CONFIGURE)
	@cmake --build build --target reed libreed manual

demo: all
	@scripts/demo build/reed

quick:
	@scripts/setup build unit
	@$(CONFIGURE) -DREED_TESTS=ON
	@cmake --build build --target unit_tests
	$(CTEST) --label-regex '^unit$$'

test-programs:
	@scripts/setup build unit
	@$(CONFIGURE) -DREED_TESTS=ON
	@cmake --build build

test: test-programs
	@scripts/setup test
	$(CTEST)

lint: test-programs
	@scripts/setup lint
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
