version: 1
notes: |
  An array at both ends of the street: 64 x 16 pairs of beams, and a handset that faces any way.
  Rebuild its prior with `hil train pairs --network paper --out pairs.model`.
array:
  elements: 64
ue_array:
  elements: 16
scenario:
  kind: street
prior:
  model: pairs.model
  features: [position, heading_deg]
policy: prior-aware
budget: 256
compress: true
snr_db: -8
trials: 1000
seed: 0
sweep:
  policies: [prior-aware, adaptive, top-1, two-stage, exhaustive]
  snr_db: [-14, -8, -2, 4, 10, 16]
