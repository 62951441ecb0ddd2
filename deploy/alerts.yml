# Prometheus rules for Keyhop. They expect its scrape job to be called "keyhop".
# A counter's series first appears at 1 or more, which increase() misses; the "unless" catches it.
groups:
  - name: keyhop
    rules:
      - alert: KeyhopDown
        expr: up{job="keyhop"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Keyhop cannot be scraped. Run keyhop doctor.
      - alert: KeyhopBridgeDown
        expr: keyhop_bridge_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The bridge at {{ $labels.node }} is not connected. Run keyhop doctor --bridge there.
      - alert: KeyhopSourceFault
        expr: keyhop_link_source_fault == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The device or folder of {{ $labels.link }} at {{ $labels.node }} has a fault.
      - alert: KeyhopLinkEmpty
        expr: keyhop_link_stock_bits < 2048
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.link }} has no key."
      - alert: KeyhopLinkRunningDry
        expr: predict_linear(keyhop_link_stock_bits[30m], 3600) < 0 and keyhop_link_stock_bits >= 2048
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.link }} runs dry within an hour at this rate."
      - alert: KeyhopKeySetAside
        expr: increase(keyhop_link_set_aside_bits_total[15m]) > 0 or (keyhop_link_set_aside_bits_total unless keyhop_link_set_aside_bits_total offset 15m)
        labels: { severity: warning }
        annotations:
          summary: Key for {{ $labels.link }} was set aside as {{ $labels.cause }}.
      - alert: KeyhopRelayRefused
        expr: increase(keyhop_relay_refusals_total[15m]) > 0 or (keyhop_relay_refusals_total unless keyhop_relay_refusals_total offset 15m)
        labels: { severity: warning }
        annotations:
          summary: A message on {{ $labels.link }} failed its checks. The journal of {{ $labels.node }} says how.
      - alert: KeyhopKeyDropped
        expr: increase(keyhop_key_drops_total[1h]) > 0 or (keyhop_key_drops_total unless keyhop_key_drops_total offset 1h)
        labels: { severity: critical }
        annotations:
          summary: An object at {{ $labels.node }} dropped its key ({{ $labels.cause }}).
      - alert: KeyhopCustodyFault
        expr: keyhop_custody_fault == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.node }} cannot get a storage key. Run keyhop status."
      - alert: KeyhopSigningKeyHeld
        expr: keyhop_signing_key_held == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.key }} signs nothing until an operator releases it."
      - alert: KeyhopNeighbourDown
        expr: keyhop_neighbour_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The neighbour {{ $labels.neighbour }} does not answer.
      - alert: KeyhopCertificateExpiring
        expr: keyhop_bridge_certificate_expiry_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: The certificate of the bridge at {{ $labels.node }} expires within 14 days. Run keyhop cert rotate.
      - alert: KeyhopHsmDown
        expr: openkms_hsm_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: An HSM does not answer, or lacks a signing key.
      - alert: KeyhopSigningDenied
        expr: increase(openkms_policy_denials_total[10m]) > 0 or (openkms_policy_denials_total unless openkms_policy_denials_total offset 10m)
        labels: { severity: warning }
        annotations:
          summary: The policy of {{ $labels.key }} denied a request ({{ $labels.reason }}). Its client may be broken, or taken over.
      - alert: KeyhopSigningCapNear
        expr: keyhop_signing_cap_used_ratio >= 0.9
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.key }} has spent nine tenths of a daily cap."
      - alert: KeyhopSealFailing
        expr: increase(keyhop_seal_requests_total{outcome="Failure"}[5m]) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Seal cannot reach Sui, or cannot use its master key.
