# The inbox's deployments, for an existing Prefect server with a process worker.
# docs/prefect.md says how to deploy them. HDMC_INBOX and HDMC_ROOT must be absolute paths.
name: hdmc

# hdmc is installed where the worker runs, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $HDMC_ROOT }}"

deployments:
  - name: inbox
    entrypoint: hdmc.flows.inbox.analyze_batch
    parameters: &folders
      inbox: "{{ $HDMC_INBOX }}"
      root: "{{ $HDMC_ROOT }}"
    work_pool: &pool
      name: hdmc
    triggers:
      - type: event
        expect: [hdmc.batch.ready]
        match:
          prefect.resource.id: hdmc.inbox.inbox
        parameters:
          batch:
            __prefect_kind: json
            value:
              __prefect_kind: jinja
              template: "{{ event.payload.batch | string | tojson }}"

  - name: inbox
    entrypoint: hdmc.flows.inbox.scan_inbox
    parameters: *folders
    work_pool: *pool
    schedules:
      - interval: 60
