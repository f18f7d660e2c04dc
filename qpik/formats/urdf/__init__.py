"""URDF, and xacro and SRDF, which go with it."""
