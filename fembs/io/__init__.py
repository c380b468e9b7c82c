"""Meshes in, ParaView files out, and CSV. Everything here works on plain arrays."""
