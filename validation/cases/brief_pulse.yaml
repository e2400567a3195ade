# A 5 us lattice pulse in 100 ms.
parameters: {t0: 20 ms, w: 5 us, V: 60 kHz}
system:
  components: {a: {species: Rb87}}
  potential: h*V*cos(2*pi*x/(4 um))*step(t - t0)*step(t0 + w - t)
basis: {kind: plane_wave, points: [16], box: [4 um]}
ground_state: {atoms: {a: 1000}}
sampling: {state: mean_field}
sequence: [{evolve: {duration: 100 ms}}]
observables: {n: {kind: mode_population}}
