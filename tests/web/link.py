"""A websocket link between the page and the node, which a test can tamper with."""

import json


class Link:
    """Stands between the page and the node.

    `tamper` changes a frame of the node's, or drops it with None. `loses` is a method whose
    requests never arrive.
    """

    @classmethod
    async def of(cls, visitor):
        link = cls()
        await visitor.page.route_web_socket("**/ws", link.serve)
        return link

    def __init__(self):
        self.tamper = lambda frame: frame
        self.requests, self.sockets = [], []
        self.is_cut, self.loses = False, None

    async def cut(self):
        """Until `is_cut` is cleared, the page cannot reach the node."""
        self.is_cut = True
        while self.sockets:
            await self.sockets.pop().close()

    async def serve(self, browser_end):
        if self.is_cut:
            await browser_end.close()
            return
        node_end = browser_end.connect_to_server()
        self.sockets.append(browser_end)

        def from_page(text):
            self.requests.append(json.loads(text))
            if self.requests[-1]["method"] != self.loses:
                node_end.send(text)

        def from_node(text):
            if (frame := self.tamper(json.loads(text))) is not None:
                browser_end.send(json.dumps(frame))

        browser_end.on_message(from_page)
        node_end.on_message(from_node)

    def sent(self, method):
        return [request["params"] for request in self.requests if request["method"] == method]
