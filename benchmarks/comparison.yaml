# The measured comparison in docs/studies.md: one input and one short training for every network.
recipe: general
window_steps: 32
windows_per_epoch: 2048
fit: {epochs: 8, learning_rate: 0.002}
