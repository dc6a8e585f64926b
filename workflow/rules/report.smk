rule report:
    """Tables, figures, the page and inputs/, all still out of view."""
    input:
        stamps_before("report"),
    output:
        touch("{folder}/.epipipe/done/report-{key}"),
    log:
        "{folder}/logs/report-{key}.log",
    conda:
        "../envs/epipipe.yaml"
    threads: all_cores
    resources:
        mem_mb=4000,
        runtime=120,
    params:
        epipipe=epipipe_command,
        arguments=stage_arguments("report"),
    shell:
        "exec {params.epipipe:q} stage {params.arguments:q} --log={log:q}"


rule publish:
    """Put the new results in place of the old, and write the manifest last."""
    input:
        report_stamp,
    output:
        page=report(
            "{folder}/report.html",
            caption="../report/study.rst",
            category="Studies",
            labels=study_name,
        ),
        manifest="{folder}/manifest.json",
        stamp=touch("{folder}/.epipipe/done/publish"),
    log:
        "{folder}/logs/publish.log",
    localrule: True
    conda:
        "../envs/epipipe.yaml"
    threads: 1
    resources:
        mem_mb=200,
        runtime=10,
    params:
        epipipe=epipipe_command,
        arguments=publish_arguments,
    shell:
        "exec {params.epipipe:q} publish {params.arguments:q} --log={log:q}"
