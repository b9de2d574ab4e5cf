# Prometheus rules. docs/monitoring.md says what to do on each alert, under the alert's name.
# They name no job, and so assume one Hufu installation for each Prometheus.
groups:
  - name: hufu-availability
    rules:
      - alert: HufuNoServer
        # A server publishes this gauge only once it has opened its gRPC port.
        expr: absent(hufu_grpc_in_flight)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No Hufu server is running, or none can be scraped.

      - alert: HufuNoGateway
        expr: absent(hufu_gateway_connected)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No Hufu gateway is running, or none can be scraped.

      - alert: HufuGatewayCutOff
        expr: hufu_gateway_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach a server."

      - alert: HufuRedisDown
        expr: hufu_redis_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use a Redis primary."

      - alert: HufuPostgresDown
        expr: hufu_postgres_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use Postgres."

      - alert: HufuPostgresLostCommits
        # Every server reports the same loss.
        expr: max(hufu_postgres_lost_commits) == 1
        labels: { severity: critical }
        annotations:
          summary: "Postgres has lost commits, in a failover or a restore."

      - alert: HufuRedisReplaced
        expr: hufu_redis_replaced == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} still reaches a Redis primary that was replaced."

      - alert: HufuRedisForeign
        expr: hufu_redis_foreign == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} refuses its Redis, which belongs to another Postgres."

      - alert: HufuClockSkew
        expr: abs(hufu_clock_skew_seconds) > 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.instance }} disagrees with those of the stores."

      - alert: HufuRolesStale
        expr: hufu_roles_stale == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot load a change to the roles, and refuses users who hold one."

      - alert: HufuCallsUnavailable
        # By method, or the many verifications would hide that every login fails.
        expr: |
          sum by (method) (rate(hufu_grpc_requests_total{reason="UNAVAILABLE"}[5m]))
            / sum by (method) (rate(hufu_grpc_requests_total[5m])) > 0.01
          or
          label_replace(
            sum(rate(hufu_batched_verifications_total{reason="UNAVAILABLE"}[5m]))
              / sum(rate(hufu_batched_verifications_total[5m])) > 0.01,
            "method", "BatchVerify", "", ""
          )
        # Longer than the window, so that the few seconds of a failover wake nobody.
        for: 6m
        labels: { severity: critical }
        annotations:
          summary: Over 1% of {{ $labels.method }} calls get UNAVAILABLE.

      - alert: HufuGatewayFailing
        expr: |
          sum by (instance) (rate(hufu_http_requests_total{status=~"5.."}[5m]))
            / sum by (instance) (rate(hufu_http_requests_total[5m])) > 0.01
        for: 6m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} answers over 1% of requests with a 5xx status."

      - alert: HufuInternalErrors
        expr: |
          sum(increase(hufu_grpc_requests_total{reason="INTERNAL"}[10m])) > 0
          or sum(increase(hufu_batched_verifications_total{reason="INTERNAL"}[10m])) > 0
          or sum(increase(hufu_http_requests_total{status="500"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A request failed in a way that Hufu does not foresee.

  - name: hufu-sessions
    rules:
      - alert: HufuRefreshSlow
        expr: |
          histogram_quantile(
            0.99, sum by (le) (rate(hufu_grpc_request_duration_seconds_bucket{method="Refresh"}[5m]))
          ) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of refreshes take more than 500 ms.

      - alert: HufuRefreshesRefused
        # Sessions expire every day, and outages have alerts of their own.
        expr: |
          sum(rate(hufu_grpc_requests_total{method="Refresh", reason!~"OK|TOKEN_EXPIRED|UNAVAILABLE|INTERNAL"}[10m]))
            / sum(rate(hufu_grpc_requests_total{method="Refresh"}[10m])) > 0.2
          and sum(increase(hufu_grpc_requests_total{method="Refresh"}[10m])) > 50
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over 20% of refreshes are refused, so users are being signed out.

      - alert: HufuTokensReplayed
        expr: sum(increase(hufu_grpc_requests_total{method="Refresh", reason="TOKEN_REUSED"}[15m])) > 10
        labels: { severity: warning }
        annotations:
          summary: Over 10 sessions were ended in 15 minutes because a retired token came back.

      - alert: HufuLoginsThrottled
        expr: sum(rate(hufu_grpc_requests_total{method="Login", reason="RATE_LIMITED"}[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 30 logins a minute are throttled.

      - alert: HufuSecondFactorUnreadable
        expr: sum by (instance) (increase(hufu_second_factor_checks_total{outcome="unreadable"}[15m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot decrypt a second factor, so its user cannot sign in."

      - alert: HufuSecondFactorGuessed
        # Only somebody who has passed the first factor gets this far.
        expr: sum(increase(hufu_second_factor_checks_total{outcome="throttled"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: Somebody who has a user's password has used up the tries for their second factor.

  - name: hufu-queues
    rules:
      - alert: HufuJournalBacklog
        # Every server reports the same queue.
        expr: max(hufu_journal_queued) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Some logouts are known to Redis alone, and a failover could undo them.

      - alert: HufuPasswordBacklog
        expr: avg_over_time(hufu_password_checks_queued[5m]) > 32
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Logins on {{ $labels.instance }} queue for password hashing.

      - alert: HufuAuditBacklog
        expr: hufu_audit_queued > 10000
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} holds audit entries that it cannot write."

      - alert: HufuAuditDropped
        expr: increase(hufu_audit_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost audit entries."
