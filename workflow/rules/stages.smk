# One rule for each entry of epipipe/stages/stage_table.py, with the stage's name: fit, sweep, report and so on.
for stage_name, stage in STAGES.items():

    rule:
        name:
            stage_name
        input:
            stamps_before(stage_name),
        output:
            touch(expand("{folder}/.epipipe/done/{stage}-{key}", stage=stage_name, allow_missing=True)),
        log:
            expand("{folder}/logs/{stage}-{key}.log", stage=stage_name, allow_missing=True),
        conda:
            "../envs/epipipe.yaml"
        threads: all_cores if stage.parallel else 1
        resources:
            mem_mb=stage.memory_mb,
            runtime=stage.minutes,
        params:
            epipipe=epipipe_command,
            arguments=stage_arguments(stage_name),
        shell:
            "{params.epipipe:q} {params.arguments:q} --log={log:q}"

    getattr(rules, stage_name).rule.docstring = stage.summary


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
        "{params.epipipe:q} {params.arguments:q} --log={log:q}"
