# promtool test rules deploy/monitoring/alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: The last server is gone, and one that waits for its stores does not count
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_in_flight{instance="a"}', values: 0 0 0 stale }
      - { series: 'hufu_postgres_up{instance="b"}', values: 1x10 }
    alert_rule_test:
      - { alertname: HufuNoServer, eval_time: 4m, exp_alerts: [] }
      - alertname: HufuNoServer
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No Hufu server is running, or Prometheus cannot scrape any server." }

  - name: A gateway is cut off without a request to show it, and then the last one is gone
    interval: 1m
    input_series:
      - { series: 'hufu_gateway_connected{instance="a"}', values: 1 0 0 0 stale }
      - { series: 'hufu_gateway_connected{instance="b"}', values: 1 0 1 0 stale }
    alert_rule_test:
      - alertname: HufuGatewayCutOff
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "a cannot connect to any Hufu server." }
      - { alertname: HufuNoGateway, eval_time: 5m, exp_alerts: [] }
      - alertname: HufuNoGateway
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No Hufu gateway is running, or Prometheus cannot scrape any gateway." }

  - name: A store that stays away fires, and one that is back by the next scrape does not
    interval: 1m
    input_series:
      - { series: 'hufu_redis_up{instance="a"}', values: 1 0 0 0 }
      - { series: 'hufu_redis_up{instance="b"}', values: 1 0 1 0 }
      - { series: 'hufu_postgres_up{instance="a"}', values: 1 0 1 0 }
      - { series: 'hufu_postgres_up{instance="b"}', values: 1 0 0 0 }
    alert_rule_test:
      - alertname: HufuRedisDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "a cannot use a Redis primary." }
      - alertname: HufuPostgresDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: b }
            exp_annotations: { summary: "b cannot use Postgres." }

  - name: Lost commits fire once for all servers, and a foreign Redis fires at once
    interval: 1m
    input_series:
      - { series: 'hufu_postgres_lost_commits{instance="a"}', values: 0 0 1 }
      - { series: 'hufu_postgres_lost_commits{instance="b"}', values: 0 0 1 }
      - { series: 'hufu_redis_foreign{instance="a"}', values: 0 0 0 }
      - { series: 'hufu_redis_foreign{instance="b"}', values: 0 0 1 }
    alert_rule_test:
      - { alertname: HufuPostgresLostCommits, eval_time: 1m, exp_alerts: [] }
      - alertname: HufuPostgresLostCommits
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Postgres has lost committed changes in a failover or a restore." }
      - alertname: HufuRedisForeign
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: b }
            exp_annotations: { summary: "b refuses to use Redis, because Redis holds data for a different Postgres." }

  - name: A server that stays with a replaced primary fires, and one that follows the failover does not
    interval: 1m
    input_series:
      - { series: 'hufu_redis_replaced{instance="a"}', values: 0 1 1 1 }
      - { series: 'hufu_redis_replaced{instance="b"}', values: 0 0 0 1 }
    alert_rule_test:
      - alertname: HufuRedisReplaced
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "a still connects to the old Redis primary after a failover." }

  - name: A clock that is behind fires too, and a small skew does not
    interval: 1m
    input_series:
      - { series: 'hufu_clock_skew_seconds{instance="a"}', values: -45x6 }
      - { series: 'hufu_clock_skew_seconds{instance="b"}', values: 1x6 }
    alert_rule_test:
      - alertname: HufuClockSkew
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "The clock of a differs from the clocks of the stores by more than 2 s." }

  - name: Roles that stay stale fire, and those that are loaded by the next scrape do not
    interval: 1m
    input_series:
      - { series: 'hufu_roles_stale{instance="a"}', values: 0 1 1 1 }
      - { series: 'hufu_roles_stale{instance="b"}', values: 0 1 0 1 }
    alert_rule_test:
      - alertname: HufuRolesStale
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "a cannot load the latest roles, so it rejects users who have a role." }

  - name: Failing logins are seen beside many good verifications
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_requests_total{method="Verify", reason="OK"}', values: 0+100000x10 }
      - { series: 'hufu_grpc_requests_total{method="Verify", reason="UNAVAILABLE"}', values: 0+10x10 }
      - { series: 'hufu_grpc_requests_total{method="Login", reason="UNAVAILABLE"}', values: 0+10x10 }
    alert_rule_test:
      - alertname: HufuCallsUnavailable
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, method: Login }
            exp_annotations: { summary: "Over 1% of Login calls fail with UNAVAILABLE." }

  - name: Failures within batches count, although each batch succeeds
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_requests_total{method="BatchVerify", reason="OK"}', values: 0+100x10 }
      - { series: 'hufu_grpc_requests_total{method="BatchVerify", reason="UNAVAILABLE"}', values: 0x10 }
      - { series: 'hufu_batched_verifications_total{reason="OK"}', values: 0+900x10 }
      - { series: 'hufu_batched_verifications_total{reason="UNAVAILABLE"}', values: 0+100x10 }
    alert_rule_test:
      - alertname: HufuCallsUnavailable
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, method: BatchVerify }
            exp_annotations: { summary: "Over 1% of BatchVerify calls fail with UNAVAILABLE." }

  - name: A short failover fires nothing
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_requests_total{method="Verify", reason="OK"}', values: 0+1000x15 }
      - { series: 'hufu_grpc_requests_total{method="Verify", reason="UNAVAILABLE"}', values: 0 0 200x13 }
    alert_rule_test:
      - { alertname: HufuCallsUnavailable, eval_time: 6m, exp_alerts: [] }
      - { alertname: HufuCallsUnavailable, eval_time: 7m, exp_alerts: [] }
      - { alertname: HufuCallsUnavailable, eval_time: 8m, exp_alerts: [] }

  - name: One gateway's 503s fire, and another's 401s do not
    interval: 1m
    input_series:
      - { series: 'hufu_http_requests_total{instance="a", status="200"}', values: 0+100x10 }
      - { series: 'hufu_http_requests_total{instance="a", status="503"}', values: 0+5x10 }
      - { series: 'hufu_http_requests_total{instance="b", status="200"}', values: 0+100x10 }
      - { series: 'hufu_http_requests_total{instance="b", status="401"}', values: 0+50x10 }
    alert_rule_test:
      - alertname: HufuGatewayFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "a returns a 5xx status for over 1% of requests." }

  - name: One internal error is enough, in a call, a batch or the gateway
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_requests_total{method="Login", reason="INTERNAL"}', values: 0 0 1x60 }
      - { series: 'hufu_batched_verifications_total{reason="INTERNAL"}', values: 0x20 1x40 }
      - { series: 'hufu_http_requests_total{instance="a", status="500"}', values: 0x40 1x20 }
    alert_rule_test:
      - alertname: HufuInternalErrors
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "A request failed with an unexpected internal error." }
      - { alertname: HufuInternalErrors, eval_time: 15m, exp_alerts: [] }
      - alertname: HufuInternalErrors
        eval_time: 23m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "A request failed with an unexpected internal error." }
      - alertname: HufuInternalErrors
        eval_time: 43m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "A request failed with an unexpected internal error." }

  - name: Refreshes turn slow
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_request_duration_seconds_bucket{method="Refresh", le="0.5"}', values: 0+100x15 1590+90x15 }
      - { series: 'hufu_grpc_request_duration_seconds_bucket{method="Refresh", le="1"}', values: 0+100x31 }
      - { series: 'hufu_grpc_request_duration_seconds_bucket{method="Refresh", le="+Inf"}', values: 0+100x31 }
    alert_rule_test:
      - { alertname: HufuRefreshSlow, eval_time: 15m, exp_alerts: [] }
      - alertname: HufuRefreshSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Over 1% of refreshes take more than 500 ms." }

  - name: Ended sessions count as refusals, and expired ones do not
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_requests_total{method="Refresh", reason="OK"}', values: 0+50x40 }
      - { series: 'hufu_grpc_requests_total{method="Refresh", reason="TOKEN_EXPIRED"}', values: 0+50x40 }
      - { series: 'hufu_grpc_requests_total{method="Refresh", reason="SESSION_ENDED"}', values: 0x20 100+100x19 }
    alert_rule_test:
      - { alertname: HufuRefreshesRefused, eval_time: 20m, exp_alerts: [] }
      - alertname: HufuRefreshesRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Over 20% of refreshes are rejected, so users are being signed out." }

  - name: A few refusals on a quiet night fire nothing
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_requests_total{method="Refresh", reason="SESSION_ENDED"}', values: 0+1x30 }
    alert_rule_test:
      - { alertname: HufuRefreshesRefused, eval_time: 30m, exp_alerts: [] }

  - name: A burst of replays fires, and a single one does not
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_requests_total{method="Refresh", reason="TOKEN_REUSED"}', values: 0 1x20 30x5 }
    alert_rule_test:
      - { alertname: HufuTokensReplayed, eval_time: 10m, exp_alerts: [] }
      - alertname: HufuTokensReplayed
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              { summary: "Over 10 sessions were revoked in 15 minutes because an old refresh token was used again." }

  - name: Throttling rises from a trickle to a stream
    interval: 1m
    input_series:
      - { series: 'hufu_grpc_requests_total{method="Login", reason="RATE_LIMITED"}', values: 0+5x20 200+100x20 }
    alert_rule_test:
      - { alertname: HufuLoginsThrottled, eval_time: 20m, exp_alerts: [] }
      - alertname: HufuLoginsThrottled
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Over 30 logins per minute are rejected by the rate limit." }

  - name: One unreadable or throttled second factor fires, and mistyped ones do not
    interval: 1m
    input_series:
      - { series: 'hufu_second_factor_checks_total{instance="a", outcome="wrong"}', values: 0+5x30 }
      - { series: 'hufu_second_factor_checks_total{instance="a", outcome="unreadable"}', values: 0x10 1x20 }
      - { series: 'hufu_second_factor_checks_total{instance="a", outcome="throttled"}', values: 0x10 1x20 }
    alert_rule_test:
      - { alertname: HufuSecondFactorUnreadable, eval_time: 9m, exp_alerts: [] }
      - { alertname: HufuSecondFactorGuessed, eval_time: 9m, exp_alerts: [] }
      - alertname: HufuSecondFactorUnreadable
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "a cannot decrypt a user's second factor, so that user cannot sign in." }
      - alertname: HufuSecondFactorGuessed
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Someone passed a user's first factor and then entered too many wrong codes." }

  - name: A journal backlog that two servers report fires once
    interval: 1m
    input_series:
      - { series: 'hufu_journal_queued{instance="a"}', values: 0 3x10 }
      - { series: 'hufu_journal_queued{instance="b"}', values: 0 3x10 }
    alert_rule_test:
      - { alertname: HufuJournalBacklog, eval_time: 4m, exp_alerts: [] }
      - alertname: HufuJournalBacklog
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              { summary: "Some revocations are not yet in Postgres, so a Redis failover could undo them." }

  - name: A lasting queue of passwords fires, and a burst does not
    interval: 1m
    input_series:
      - { series: 'hufu_password_checks_queued{instance="a"}', values: 60x10 }
      - { series: 'hufu_password_checks_queued{instance="b"}', values: 0 0 0 0 250 0x5 }
    alert_rule_test:
      - alertname: HufuPasswordBacklog
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "Logins on a are waiting for password hashing." }

  - name: The audit queue warns before it drops entries
    interval: 1m
    input_series:
      - { series: 'hufu_audit_queued{instance="a"}', values: 0+5000x10 }
      - { series: 'hufu_audit_dropped_total{instance="a"}', values: 0x10 5000 }
    alert_rule_test:
      - { alertname: HufuAuditBacklog, eval_time: 2m, exp_alerts: [] }
      - alertname: HufuAuditBacklog
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "a has over 10,000 audit entries that it has not written to Postgres." }
      - { alertname: HufuAuditDropped, eval_time: 6m, exp_alerts: [] }
      - alertname: HufuAuditDropped
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "a has lost audit entries." }

  - name: A history that stays behind fires once for all servers
    interval: 1m
    input_series:
      - { series: 'hufu_history_behind{instance="a"}', values: 0 20000x10 }
      - { series: 'hufu_history_queued{instance="b"}', values: 0 20000x10 }
    alert_rule_test:
      - { alertname: HufuHistoryBehind, eval_time: 3m, exp_alerts: [] }
      - alertname: HufuHistoryBehind
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "The session history lacks over 10,000 refreshes or revocations." }

  - name: A server that lacks the setting fires, and so does a sweep that does not end, but not a rollout
    interval: 5m
    input_series:
      - { series: 'hufu_durable_sessions{instance="a"}', values: 1x60 }
      - { series: 'hufu_durable_sessions{instance="b"}', values: 0x16 1x43 }
      - { series: 'hufu_history_sweeping{instance="a"}', values: 0x30 1x29 }
    alert_rule_test:
      - { alertname: HufuSessionsNotDurable, eval_time: 30m, exp_alerts: [] }
      - alertname: HufuSessionsNotDurable
        eval_time: 70m
        exp_alerts: &notDurable
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Losing Redis would sign users out, despite HUFU_DURABLE_SESSIONS." }
      - { alertname: HufuSessionsNotDurable, eval_time: 120m, exp_alerts: [] }
      - { alertname: HufuSessionsNotDurable, eval_time: 240m, exp_alerts: *notDurable }

  - name: A webhook that stays behind fires once for all servers, and a short outage does not
    interval: 1m
    input_series:
      - { series: 'hufu_webhook_lag_seconds{instance="a"}', values: 0+60x12 0+60x20 }
      - { series: 'hufu_webhook_lag_seconds{instance="b"}', values: 0+60x12 0+60x20 }
    alert_rule_test:
      - { alertname: HufuWebhookBehind, eval_time: 12m, exp_alerts: [] }
      - alertname: HufuWebhookBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "User events have waited over 10 minutes for the webhook's receiver." }
