rule papers:
    """Reproduce the figures and numbers of the papers behind the built-in models."""
    input:
        paper_files,
    output:
        Path(OUT, "papers", "reproduction.csv"),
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
    shell:
        "exec {params.epipipe:q} papers {params.arguments:q} --cores={threads} --log={log:q}"
