# Draws the data files of the working directory. A cross is a figure that the paper gives in its text.
set datafile separator tab
set datafile columnheaders
set style data linespoints
set grid ytics lc rgb '#dddddd' lt 1
set border 3
set tics nomirror
set key below left Left reverse samplen 2 maxcols 1
set linetype 1 lc rgb '#0072b2' lw 2 pt 7 ps 0.6
set linetype 2 lc rgb '#d55e00' lw 2 pt 5 ps 0.6
set linetype 3 lc rgb '#009e73' lw 2 pt 9 ps 0.7
set linetype 4 lc rgb '#cc79a7' lw 2 pt 13 ps 0.7
set style line 9 lc rgb 'black' lw 2 pt 2 ps 1
figure(name, panels) = sprintf("set terminal svg size %d,420 font 'sans,12' background 'white' noenhanced; set output '%s.svg'; set multiplot layout 1,%d; set bmargin 8.5", 380 * panels, name, panels)
c(name) = column(name)

eval figure('a1', 2)
set logscale x 2
set yrange [0:*]
set offsets graph 0.03, graph 0.03, graph 0.05, 0
set ylabel 'Key generation, MB/s'
do for [panel in 'chunk segment'] {
    set xlabel sprintf('Average %s size, KiB', panel)
    set title panel eq 'chunk' ? 'Segments of 1 MiB' : 'Chunks of 8 KiB'
    plot 'a1-'.panel.'.tsv' using 1:2 title 'Rabin, blind RSA', '' using 1:3 title 'Rabin, ristretto255', \
         '' using 1:4 title 'FastCDC, ristretto255', \
         '' every ::::0 using (panel eq 'chunk' ? 8 : 1024):(168) with points ls 9 title 'The paper'
}
unset multiplot

eval figure('a2', 1)
unset title
set xlabel 'Average chunk size, KiB'
set ylabel 'Encryption, MB/s'
plot 'a2.tsv' using 1:2 title 'Enhanced', '' using 1:3 title 'Basic', \
     '' every ::::1 using (8):($0 > 0 ? 203 : 155) with points ls 9 title 'The paper, both schemes'
unset multiplot

eval figure('a3-chunk', 2)
do for [way in 'up down'] {
    set ylabel way eq 'up' ? 'Upload, MB/s' : 'Download, MB/s'
    plot 'a3-chunk.tsv' using 1:(c('enhanced_'.way)) title "The paper's settings, enhanced", \
         '' using 1:(c('basic_'.way)) title "The same, basic, with chunk keys", \
         '' using 1:(c('default_'.way)) title 'Defaults, but for the chunk size', \
         '' every ::::0 using (8):(way eq 'up' ? 106.4 : 106.6) with points ls 9 title 'The paper, enhanced'
}
unset multiplot

eval figure('a3-clients', 2)
set xlabel 'Average segment size, KiB'
set ylabel 'Upload, MB/s'
plot 'a3-segment.tsv' using 1:2 title "The paper's settings", '' using 1:3 lt 3 title 'Defaults', \
     '' every ::::0 using (1024):(106.4) with points ls 9 title 'The paper'
set xlabel 'Clients'
set ylabel 'Upload of all clients, MB/s'
plot 'a3-clients.tsv' using 1:2 title "The paper's settings", '' using 1:3 lt 3 title 'Defaults', \
     '' every ::::0 using (8):(373.3) with points ls 9 title 'The paper'
unset multiplot

eval figure('a4', 3)
unset logscale
set ylabel 'Rekeying, seconds'
array panels = ['users', 'percent', 'gib']
array labels = ['Users', 'Share of users revoked, %', 'Size of the vault, GiB']
array at = [500, 50, 8]
array lazy = [2.25, 1.44, 2.25]
array active = [NaN, 2, 3.4]
set logscale y
set yrange [0.03:5]
set ytics (0.03, 0.1, 0.3, 1, 3)
array step = [100, 10, 1]
do for [i = 1:3] {
    set xlabel labels[i]
    set xtics step[i]
    plot 'a4-'.panels[i].'.tsv' using 1:2 title "The paper's settings, lazy", '' using 1:3 title "The paper's settings, active", \
         '' using 1:4 title 'Defaults, lazy', '' using 1:5 title 'Defaults, active', \
         '' every ::::1 using (at[i]):($0 > 0 ? active[i] : lazy[i]) with points ls 9 title 'The paper: lazy, and above it active'
}
unset multiplot

unset logscale
set xtics 1
set ytics autofreq
set autoscale xfix
set yrange [0:*]
array ways = ['chunk', 'segment', 'onevault', 'default']
array names = ['Chunk keys, a vault each', 'Segment keys, a vault each', 'Segment keys, one vault', 'Defaults, one vault, real data']
do for [series in 'linux ext4'] {
    data = 'b-'.series.'.tsv'
    set xlabel series eq 'linux' ? 'Version of Linux' : 'Day of the ext4 image'
    eval figure('b1-'.series, 2)
    set ylabel 'Packages so far, MB'
    plot for [i = 1:4] data using 1:(c(ways[i].'_physical')) title names[i], data using 1:2 lc rgb 'gray50' dt 2 pt 0 title 'Logical data'
    set ylabel 'Metadata so far, MB'
    plot for [i = 2:4] data using 1:(c(ways[i].'_metadata')) lt i title names[i], data using 1:3 lc rgb 'gray50' dt 2 pt 0 title "The paper's count: 64 bytes a chunk"
    unset multiplot
    eval figure('b2-'.series, 2)
    do for [way in 'up down'] {
        set ylabel way eq 'up' ? 'Upload, MB/s' : 'Download, MB/s'
        plot for [i = 1:4] data using 1:(c(ways[i].'_'.way)) title names[i], data using 1:(105) with points ls 9 title 'The paper, on its own traces'
    }
    unset multiplot
}
