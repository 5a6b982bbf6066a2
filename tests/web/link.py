"""A websocket link between the page and the node, which a test can tamper with."""

import json


class Link:
    """Stands between the page and the node. `tamper` changes a frame, or drops it with None."""

    def __init__(self):
        self.tamper = lambda frame: frame
        self.requests, self.sockets = [], []

    def __call__(self, browser_end):
        node_end = browser_end.connect_to_server()
        self.sockets.append(browser_end)

        def from_page(text):
            self.requests.append(json.loads(text))
            node_end.send(text)

        def from_node(text):
            if (frame := self.tamper(json.loads(text))) is not None:
                browser_end.send(json.dumps(frame))

        browser_end.on_message(from_page)
        node_end.on_message(from_node)

    def sent(self, method):
        return [request["params"] for request in self.requests if request["method"] == method]
