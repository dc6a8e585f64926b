rule papers:
    """Reproduce the figures and numbers of the papers behind the built-in models."""
    input:
        paper_files,
    output:
        PAPERS_TABLE,
    log:
        Path(OUT, "papers", "papers.log"),
    conda:
        "../envs/epipipe.yaml"
    threads: all_cores
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        epipipe=epipipe_command,
        arguments=papers_arguments,
        version=VERSION,
        data=PAPERS_DATA,
    shell:
        "{params.epipipe:q} {params.arguments:q} --log={log:q}"
