"""Readers of CT images, volumes and photographs."""
