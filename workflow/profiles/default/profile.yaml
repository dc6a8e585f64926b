# Loaded by itself. epipipe's own locks end with their process and its stamps are written last, so Snakemake's lock and
# its marks on incomplete files are not needed. After `kill -9` they would stop the next run.
nolock: true
rerun-incomplete: true
scheduler: greedy
