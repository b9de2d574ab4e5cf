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
          summary: No Hufu server is running, or Prometheus cannot scrape any server.

      - alert: HufuNoGateway
        expr: absent(hufu_gateway_connected)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No Hufu gateway is running, or Prometheus cannot scrape any gateway.

      - alert: HufuGatewayCutOff
        expr: hufu_gateway_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot connect to any Hufu server."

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
          summary: "Postgres has lost committed changes in a failover or a restore."

      - alert: HufuRedisReplaced
        expr: hufu_redis_replaced == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} still connects to the old Redis primary after a failover."

      - alert: HufuRedisForeign
        expr: hufu_redis_foreign == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} refuses to use Redis, because Redis holds data for a different Postgres."

      - alert: HufuClockSkew
        expr: abs(hufu_clock_skew_seconds) > 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.instance }} differs from the clocks of the stores by more than 2 s."

      - alert: HufuRolesStale
        expr: hufu_roles_stale == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot load the latest roles, so it rejects users who have a role."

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
          summary: Over 1% of {{ $labels.method }} calls fail with UNAVAILABLE.

      - alert: HufuGatewayFailing
        expr: |
          sum by (instance) (rate(hufu_http_requests_total{status=~"5.."}[5m]))
            / sum by (instance) (rate(hufu_http_requests_total[5m])) > 0.01
        for: 6m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} returns a 5xx status for over 1% of requests."

      - alert: HufuInternalErrors
        expr: |
          sum(increase(hufu_grpc_requests_total{reason="INTERNAL"}[10m])) > 0
          or sum(increase(hufu_batched_verifications_total{reason="INTERNAL"}[10m])) > 0
          or sum(increase(hufu_http_requests_total{status="500"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A request failed with an unexpected internal error.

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
          summary: Over 20% of refreshes are rejected, so users are being signed out.

      - alert: HufuTokensReplayed
        expr: sum(increase(hufu_grpc_requests_total{method="Refresh", reason="TOKEN_REUSED"}[15m])) > 10
        labels: { severity: warning }
        annotations:
          summary: Over 10 sessions were revoked in 15 minutes because an old refresh token was used again.

      - alert: HufuLoginsThrottled
        expr: sum(rate(hufu_grpc_requests_total{method="Login", reason="RATE_LIMITED"}[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 30 logins per minute are rejected by the rate limit.

      - alert: HufuSecondFactorUnreadable
        expr: sum by (instance) (increase(hufu_second_factor_checks_total{outcome="unreadable"}[15m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot decrypt a user's second factor, so that user cannot sign in."

      - alert: HufuSecondFactorGuessed
        # Only somebody who has passed the first factor gets this far.
        expr: sum(increase(hufu_second_factor_checks_total{outcome="throttled"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: Someone passed a user's first factor and then entered too many wrong codes.

  - name: hufu-queues
    rules:
      - alert: HufuJournalBacklog
        # Every server reports the same queue.
        expr: max(hufu_journal_queued) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Some revocations are not yet in Postgres, so a Redis failover could undo them.

      - alert: HufuHistoryBehind
        expr: max(hufu_history_behind) > 10000 or max(hufu_history_queued) > 10000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The session history lacks over 10,000 refreshes or revocations.

      - alert: HufuSessionsNotDurable
        expr: max(hufu_durable_sessions) > min(hufu_durable_sessions) or max(hufu_durable_sessions * hufu_history_sweeping) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Losing Redis would sign users out, despite HUFU_DURABLE_SESSIONS.

      - alert: HufuPasswordBacklog
        expr: avg_over_time(hufu_password_checks_queued[5m]) > 32
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Logins on {{ $labels.instance }} are waiting for password hashing.

      - alert: HufuAuditBacklog
        expr: hufu_audit_queued > 10000
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has over 10,000 audit entries that it has not written to Postgres."

      - alert: HufuAuditDropped
        expr: increase(hufu_audit_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost audit entries."

      - alert: HufuWebhookBehind
        # Every server reports the same lag.
        expr: max(hufu_webhook_lag_seconds) > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: User events have waited over 10 minutes for the webhook's receiver.
