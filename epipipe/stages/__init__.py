"""The work behind each command, and the results folder that the stages fill.

    launch           starts Snakemake for one study, from the command line or from Python
    pipeline         tells Snakemake's rules what to run, from the `workflow_config`
    stage_table      every stage: when a study has it, what it reads, and its work
    plan             a study's stages, each with the hash that decides whether it runs again
    stage_jobs       what the rules call: a stage, or the last step, `publish`
    results_folder   which results are there, and how new ones replace them, under `folder_locks`
    study_inputs     the copy of a study in inputs/, which `run_record` describes in the manifest
    terminal         messages, exit statuses and typed paths; `stopping` has the signals

`study_check`, `starter` and `repair` are the other commands.
"""
