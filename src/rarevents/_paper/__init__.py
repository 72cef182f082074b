"""The paper of Ritmeester and Meyer-Ortmanns (2022)."""
