# `exec` makes each job Snakemake's own child, so that signals reach it and it notices when Snakemake dies.


rule fit:
    """Fit the parameters to the data."""
    output:
        touch("{folder}/.epipipe/done/fit-{key}"),
    log:
        "{folder}/logs/fit-{key}.log",
    conda:
        "../envs/epipipe.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=120,
    params:
        epipipe=epipipe_command,
        arguments=stage_arguments("fit"),
    shell:
        "exec {params.epipipe:q} stage {params.arguments:q} --log={log:q}"


rule sweep:
    """Solve every scenario into the store. A job that is stopped carries on from its finished batches."""
    input:
        stamps_before("sweep"),
    output:
        touch("{folder}/.epipipe/done/sweep-{key}"),
    log:
        "{folder}/logs/sweep-{key}.log",
    conda:
        "../envs/epipipe.yaml"
    threads: all_cores
    resources:
        mem_mb=4000,
        runtime=240,
    params:
        epipipe=epipipe_command,
        arguments=stage_arguments("sweep"),
    shell:
        "exec {params.epipipe:q} stage {params.arguments:q} --log={log:q}"


rule sensitivity:
    """Elasticities, PRCC and Sobol indices."""
    input:
        stamps_before("sensitivity"),
    output:
        touch("{folder}/.epipipe/done/sensitivity-{key}"),
    log:
        "{folder}/logs/sensitivity-{key}.log",
    conda:
        "../envs/epipipe.yaml"
    threads: all_cores
    resources:
        mem_mb=4000,
        runtime=120,
    params:
        epipipe=epipipe_command,
        arguments=stage_arguments("sensitivity"),
    shell:
        "exec {params.epipipe:q} stage {params.arguments:q} --log={log:q}"


rule dynamics:
    """Bifurcations and global behaviour."""
    input:
        stamps_before("dynamics"),
    output:
        touch("{folder}/.epipipe/done/dynamics-{key}"),
    log:
        "{folder}/logs/dynamics-{key}.log",
    conda:
        "../envs/epipipe.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        epipipe=epipipe_command,
        arguments=stage_arguments("dynamics"),
    shell:
        "exec {params.epipipe:q} stage {params.arguments:q} --log={log:q}"
