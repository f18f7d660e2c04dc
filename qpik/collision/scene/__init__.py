"""What is where: a robot's shapes, the obstacles, and which pairs are kept apart."""
