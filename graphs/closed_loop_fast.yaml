# The closed loop with a short window, which reacts in a quarter of the time. The power is noisier, so the
# thresholds lie farther out: less far below, since power cannot fall under 0.
extends: closed_loop.yaml
nodes:
  power:
    window: 0.09375
    smooth: 0.125
  detect:
    alpha: {up: 6.5, down: 4.9}
