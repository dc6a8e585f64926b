import logging

import pytest


@pytest.fixture(autouse=True)
def _restored_logging():
    """The command line sends our messages to the terminal alone, which would hide them from later tests' `caplog`."""
    logger = logging.getLogger("epipipe")
    handlers, level, propagate = list(logger.handlers), logger.level, logger.propagate
    yield
    logger.handlers, logger.propagate = handlers, propagate
    logger.setLevel(level)
    logging.raiseExceptions = True
