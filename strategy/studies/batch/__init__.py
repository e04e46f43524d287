"""Many cases at once, here or on a cluster, with each result kept under a key made of its inputs."""
