"""DAQP, quadprog and OSQP, called on arrays that kernels fill. qpsolvers takes longer than they do."""
