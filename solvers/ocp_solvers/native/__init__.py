"""Expressions and integrator loops as machine code, through LLVM. No C compiler is involved."""
