"""What Redis holds, and the scripts that read and change it atomically."""
