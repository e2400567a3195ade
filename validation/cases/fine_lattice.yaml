# A lattice with five points a wavelength.
parameters: {lam: 1064 nm, Er: h^2/(2*mass(Rb87)*lam^2)}
system:
  components: {a: {species: Rb87}}
  potential: 5*Er*sin(2*pi*x/lam)^2
basis: {kind: plane_wave, points: [256], box: [50*lam]}
ground_state: {atoms: {a: 1}}
sampling: {state: mean_field}
observables: {E: {kind: energy}}
