"""From a plan to traces, wavefields and gradients."""
