"""What the Snakefiles call. It uses Snakemake's public interface alone."""
