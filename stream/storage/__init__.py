"""How anything is kept on disk: whole files, locked logs, and the migrations of earlier formats."""
