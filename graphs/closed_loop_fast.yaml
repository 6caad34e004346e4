# The closed loop with a short window, to react sooner to a rise in power. The power is noisier, so the
# thresholds lie farther out, and falls in power mostly stay within them.
extends: closed_loop.yaml
nodes:
  power:
    window: 0.125
    smooth: 0.0625
  detect:
    alpha: 7
