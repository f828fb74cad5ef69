"""A site with TLS, two named operators and a token for reading."""

import trustme

CREW, CHIEF, READER = (f"{name}-0123456789abcdef" for name in ("crew", "chief", "reader"))


def secure(site):
    """Change the site's settings, and give the authority that signed its certificate."""
    folder, authority = site.file.parent, trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    for name, token in (("crew", CREW), ("chief", CHIEF), ("reader", READER)):
        (folder / name).write_text(token + "\n")
    site.url = site.url.replace("http:", "https:")
    site.settings["http"] |= {
        "tls": True,
        "cert_file": "cert.pem",
        "key_file": "key.pem",
        "read_token_file": "reader",
        "operators": [
            {"name": "Crew A", "token_file": "crew"},
            {"name": "김 과장", "token_file": "chief", "may": ["ack", "shelve", "reset", "bypass"]},
        ],
    }
    return authority
