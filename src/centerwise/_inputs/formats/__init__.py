"""One reader for each kind of file or table. Readers fetch cells; they do not interpret them."""
