version: 1
notes: |
  Cars pass along the street, behind buses and lorries, with a GPS error that wanders. `track` follows them.
  Rebuild its prior with `hil train drive --network paper --out drive.model`.
scenario:
  kind: drive
  gps_error_m: 1.0
  gps_wander_s: 10
in_order: true
prior:
  model: drive.model
  accuracy_m: reported
policy: track
budget: 256
snr_db: -14
snr_spread_db: 3
trials: 2000
seed: 0
sweep:
  policies: [prior-aware, adaptive, last-beam, kalman, track]
  snr_db: [-20, -14, -8, 0]
