# Example rules for Prometheus, on the series of `tracer watch --metrics`.
groups:
  - name: tracer
    rules:
      - alert: ProcessKilled
        expr: sum by (instance, cause) (increase(tracer_deaths_total{signal="SIGKILL"}[10m])) > 0
        annotations:
          summary: SIGKILL ended a process. `sudo tracer deaths --killed` tells who sent it.
      - alert: ProcessCrashed
        expr: sum by (instance) (increase(tracer_deaths_total{cause="crash"}[10m])) > 0
      - alert: JobControlFault
        expr: sum by (instance, kind) (increase(tracer_findings_total{severity="error"}[10m])) > 0
      - alert: TracerLosesEvents
        expr: increase(tracer_lost_events_total[10m]) > 0
      - alert: TracerRemembersTooLittle
        expr: time() - tracer_oldest_event_timestamp_seconds < 6 * 3600
        for: 1d
      - alert: TracerDown
        expr: time() - tracer_heartbeat_timestamp_seconds > 120
