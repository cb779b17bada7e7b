"""Semidefinite relaxations: readings are linear in V = vvᴴ, and only V ⪰ 0 is kept of its form."""
