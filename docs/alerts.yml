# Example Prometheus rules; see guides/monitoring.md. They assume that the scrape job is named craid.
groups:
  - name: craid
    rules:
      - alert: CraidNodeDown
        expr: up{job="craid"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          action: Open another node's status page, then restart this node.

      - alert: CraidNoLease
        expr: craid_lease_valid == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is out of touch with ZooKeeper, and its clients wait"
          action: Check ZooKeeper and the network to it.

      - alert: CraidFenceWaiting
        expr: max by (array) (craid_fence_pending) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.array }} cannot recover until a lost node is fenced"
          action: Power off the node that craid status names, and only then run craid fence-ack.

      - alert: CraidArrayDegraded
        expr: max by (array) (craid_array_degraded) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.array }} lacks {{ $value }} of its members"
          action: Unless craid detail shows a rebuild, run craid re-add or craid add.

      - alert: CraidDataLost
        expr: max by (array) (craid_array_lost_bytes) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.array }} has lost {{ $value }} bytes to bad blocks"
          action: Restore just the ranges that craid detail lists from a backup.

      - alert: CraidBadBlocks
        expr: max by (array) (craid_array_bad_block_entries) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A member of {{ $labels.array }} has {{ $value }} of 512 entries on its bad-block list"
          action: Run craid repair, and replace a member whose entries stay.

      - alert: CraidSyncStalled
        expr: max by (array) (craid_sync_stalled) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A sync of {{ $labels.array }} cannot go on"
          action: Remove the cause that craid status names.

      - alert: CraidJournalFailed
        expr: max by (array) (craid_array_journal_failed) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.array }} has lost its journal, so its write hole is open"
          action: Run craid add with --journal.

      - alert: CraidClientErrors
        expr: sum by (instance, array) (increase(craid_nbd_errors_total[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Clients of {{ $labels.array }} on {{ $labels.instance }} get I/O errors"
          action: Read craid events. The last good copy may be failing, or its disk may be full.

      - alert: CraidArrayNotServed
        expr: craid_array_active == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not serve {{ $labels.array }}"
          action: Run craid status there. A stopped array counts too.

      - alert: CraidCopiesDiffer
        expr: max by (array) (craid_scrub_mismatch_sectors) > 0
        labels: {severity: warning}
        annotations:
          summary: "The last scrub of {{ $labels.array }} found {{ $value }} mismatched sectors"
          action: Look for a failing disk, run craid repair, and then craid check to clear this.

      - alert: CraidSyncStalled
        expr: |
          max by (array) (craid_sync_pending) == 1
            and sum by (array) (rate(craid_sync_read_bytes_total[5m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A sync of {{ $labels.array }} makes no progress"
          action: Run craid detail. Syncs may be frozen, or waiting for a fence.

      - alert: CraidMemberSlow
        expr: histogram_quantile(0.99, rate(craid_member_request_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.member }} is slow as seen from {{ $labels.instance }}"
          action: Every write waits for it. Check the disk and its path, or run craid replace.

      - alert: CraidBroadcastsSlow
        expr: histogram_quantile(0.9, rate(craid_broadcast_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The nodes of {{ $labels.array }} are slow to acknowledge messages"
          action: Run craid locks to see who holds ack, and check ZooKeeper's disk.
