"""The main job: smooth principal components of seed maps, or of ready-made maps."""
