"""Enough of a browser to sign in to the console: it keeps cookies, follows redirects and sends a page's form."""

import html
import re
import urllib.request
from urllib.parse import urlencode, urljoin, urlsplit


class Browser:
    def __init__(self):
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
        )
        self._opener.addheaders = [("Accept", "text/html")]
        self.url = self.page = ""

    @property
    def path(self):
        return urlsplit(self.url).path

    def go(self, url, form=None):
        with self._opener.open(urljoin(self.url, url), form and urlencode(form).encode(), timeout=60) as reply:
            self.url, self.page = reply.url, reply.read().decode()
        return self.page

    def submit(self, **fields):
        for name in fields:
            assert f'name="{name}"' in self.page
        return self.go(html.unescape(re.search(r'<form[^>]* method="post" action="(.*?)"', self.page)[1]), fields)
