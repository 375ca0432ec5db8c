"""Prefect flows, tasks, deployments and workspace settings."""
