usage:
  mandatory-flags:
    desc: None but --cores. The epipipe package must be installed beside Snakemake.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
