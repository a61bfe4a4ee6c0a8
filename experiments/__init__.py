"""The paper's tables and figures, and studies that use only the public interface."""
