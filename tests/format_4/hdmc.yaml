matrix: matrix.csv
samples: samples.csv
group: group
gene_sets: sets.gmt
transform: log2
zeros: missing
contrast:
  - 'A + B - 2*C'
resamples: 999
seed: 7
