PAPERS = Path("config/papers")
PAPERS_DATA = config.get("data")


def paper_files(wildcards):
    """The manifests and studies, and whatever in the data folder a study could read."""
    patterns = ["*.csv", "*/*.csv"] if PAPERS_DATA else []
    data = [file for each in patterns for file in Path(str(PAPERS_DATA)).glob(each)]
    return sorted([*PAPERS.glob("*/*.yaml"), *data])


def papers_arguments(wildcards):
    data = [f"--data={PAPERS_DATA}"] if PAPERS_DATA else []
    return [str(PAPERS), f"--out={Path(OUT, 'papers')}", *data]


rule papers:
    input:
        paper_files,
    output:
        Path(OUT, "papers", "reproduction.csv"),
    log:
        Path(OUT, "papers", "papers.log"),
    conda:
        "../envs/epipipe.yaml"
    threads: all_cores
    params:
        epipipe=epipipe_command,
        arguments=papers_arguments,
        version=VERSION,
    shell:
        "exec {params.epipipe:q} papers {params.arguments:q} --cores {threads} --log {log:q}"
