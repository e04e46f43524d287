"""Checking a server's certificate, in the same way for every feed."""

import os
import ssl

import httpx

from strategy.errors import InputError, Unavailable


def create_tls_context() -> ssl.SSLContext:
    """Trust the public authorities, or a team's own one that `SSL_CERT_FILE` names, and those of this laptop."""
    try:
        context = httpx.create_ssl_context()
    except OSError as error:
        text = "SSL_CERT_FILE: {path} cannot be read as certificates in PEM form ({reason})."
        path = os.environ.get("SSL_CERT_FILE", "")
        raise InputError("certificates_unreadable", text, path=path, reason=error.strerror) from None
    context.load_default_certs()
    return context


def raise_if_untrusted(error: BaseException | None) -> None:
    """Raise `Unavailable` if a failure to connect was caused by the server's certificate."""
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    if isinstance(error, ssl.SSLCertVerificationError):
        text = "The server's certificate is refused: {reason}. For the team's own authority, set SSL_CERT_FILE to it."
        raise Unavailable("certificate_refused", text, reason=error.verify_message.rstrip(".")) from None
