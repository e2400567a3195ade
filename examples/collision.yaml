# Two flat sodium condensates collide, and scatter pairs of atoms into a halo. The atoms of a pair fly back to back.
# A smaller positive-P ensemble, which truncates nothing, runs beside the Wigner one.
parameters:
  k0: 4 / um
system:
  components:
    a: {species: Na23}
  transverse: [3.5 kHz]
  interactions: {a-a: 52 a0}
basis: {kind: plane_wave, points: [136, 104], box: [70 um, 52 um], cutoff: (1.5 * hbar * k0)^2 / (2 * m)}
ground_state:
  atoms: {a: 12500}
  profile: exp(-(x^2 + y^2) / (2 * (9 um)^2)) * cos(k0 * x)
sampling: {trajectories: 1536, seed: 1}
sequence:
  - evolve: {duration: 0.6 ms, samples: 3}
numerics: {tolerance: 1e-2, check_truncation: true, positive_p_trajectories: 128}
observables:
  halo: {kind: momentum_density}
  g2: {kind: pair_correlation, space: momentum, integrate: [kx]}
  scattered: {kind: population, region: step(abs(ky) - k0 / 2), histogram: 30}
