# yaml-language-server: $schema=schema.json
# Atlas-free structural connectivity at the size of Consagra et al. (2023), and its relation to
# groups and traits. The second command runs the first if need be.
#
#   fcpca continuous TRACTS_DIR -c configs/tracts.yaml -o OUT
#   fcpca compare TRACTS_DIR -c configs/tracts.yaml -o OUT

data:
  streamlines: "sub-*/*.tck"

continuous:
  # Beside each tractogram. Leave both out for tractograms in MNI space.
  white: [surf/lh.white, surf/rh.white]
  sphere: [surf/lh.sphere.reg, surf/rh.sphere.reg]
  n_basis: 410
  bandwidth: 0.005
  components: 100
  sparsity: auto              # local basis functions, which give compare its subnetwork covers

compare:
  table: participants.tsv
  groups: diagnosis
  traits: [fluid_intelligence, reading]
  covariates: [age, sex]
