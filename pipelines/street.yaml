version: 1
notes: |
  The default: a 64-beam array beside a street with reflections and moving blockers.
  Rebuild its prior with `hil train street --network paper --out street.model`.
scenario:
  kind: street
prior:
  model: street.model
policy: prior-aware
budget: 256
compress: true
snr_db: -14
trials: 1000
seed: 0
sweep:
  policies: [prior-aware, exhaustive, top-1, top-2, top-4]
  snr_db: [-20, -17, -14, -11, -8, -5, -2]
