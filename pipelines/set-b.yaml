version: 1
notes: |
  3GPP's spatial beam prediction: `bayes` probes a fixed Set B, and predicts the best of all 64 beams from 5G's report.
  Its model is trained on first use, which needs torch.
array:
  elements: 16
  oversampling: 4
scenario:
  kind: street
policy: bayes
policy_options:
  bayes: {set_b: 16}
feedback: rsrp
snr_db: 0
snr_spread_db: 3
sweep:
  policies: [bayes]
  snr_db: [-8, 0, 10]
  variants:
    1 in 4: {}
    1 in 8: {policy_options.bayes.set_b: 8}
    1 in 16: {policy_options.bayes.set_b: 4}
