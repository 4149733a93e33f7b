matrix: matrix.csv
samples: samples.csv
group: group
gene_sets: sets.gmt
contrast:
  - 'A + B - 2*C'
resamples: 999
seed: 7
