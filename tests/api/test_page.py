"""The live page, in a real browser and against a real service."""

import re

import pytest
from playwright.sync_api import expect

from loadtest.processes import until
from tests.browser import chromium, tab
from tests.formats import examples
from tests.formats.others import shown
from tests.relay import Relay
from truebeat.client import Client
from truebeat.demo.playback import as_sent
from truebeat.events import GapEvent
from truebeat.simulation import Fault, Rider, inject

RIDE = as_sent(inject(Rider.from_seed(7).ride(0, 900), Fault.CADENCE_LOCK, 450, 190))

# How many pixels of the heart-rate chart have the faint red of a shaded anomaly.
SHADED = """() => {
    const canvas = document.querySelector("#chart canvas");
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 == 0 && red > 200 && data[at + 1] < 80
        && data[at + 3] == 26).length;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with tab(browser) as page:
        yield page


@pytest.fixture
def client(keyed_server):
    with Client(keyed_server.url, keyed_server.key) as client:
        yield client


def shows_samples(page, count):
    expect(page.locator("#tiles")).to_contain_text(f"of {count} samples")


def drag_across_chart(page, start, end):
    chart = page.locator(".u-over").first
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()


def drop(page, name, text):
    files = page.evaluate_handle(
        """([name, text]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [name, text],
    )
    page.dispatch_event("body", "drop", {"dataTransfer": files})


def test_a_rider_with_a_token_watches_a_fault_come_and_go(page, client, keyed_server, rider_id):
    client.send(f"{rider_id}-other", "a", RIDE[:5])
    client.send(rider_id, "a", RIDE[:400])
    token = client.token(rider_id)
    page.goto(f"{keyed_server.url}/#token={token}")
    shows_samples(page, 400)
    expect(page.locator("#rides a")).to_have_count(1)
    expect(page.locator("#demo")).to_be_hidden()
    assert token not in page.url
    unshaded = page.evaluate(SHADED)

    client.send(rider_id, "a", RIDE[400:550])
    expect(page.locator("#anomalies")).to_contain_text("Heart rate is following cadence")
    expect(page.locator("#tiles")).to_contain_text("imputed; sensor says")
    client.send(rider_id, "a", RIDE[550:])
    expect(page.locator("#anomalies")).to_contain_text(re.compile(r"followed cadence for 3:\d\d"))
    shows_samples(page, 900)
    shaded = page.evaluate(SHADED)
    assert shaded > unshaded + 10_000
    page.get_by_role("button", name="followed cadence").click()
    assert page.evaluate(SHADED) > 1.5 * shaded  # zoomed in
    page.get_by_role("button", name="Show the whole ride").click()
    assert page.evaluate(SHADED) == shaded
    drag_across_chart(page, 0.4, 0.9)
    assert page.evaluate(SHADED) == pytest.approx(2 * shaded, rel=0.15)

    client.finish(rider_id, "a")
    expect(page.get_by_role("button", name="Final view")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#totals")).to_contain_text("Training load")
    page.get_by_role("button", name="Live view").click()
    expect(page.get_by_role("button", name="Live view")).to_have_attribute("aria-pressed", "true")

    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("#chart .u-wrap").first).to_have_css("width", re.compile(r"^3[01]\dpx"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_ride_is_corrected_on_the_page(page, client, keyed_server, rider_id, tmp_path):
    samples = inject(Rider.from_seed(7).ride(0, 1500), Fault.CADENCE_LOCK, 450, 700)
    samples["power"][[100, 200, 300]] = 9000
    client.send(rider_id, "a", as_sent(samples))
    client.finish(rider_id, "a")
    page.goto(f"{keyed_server.url}/#token={keyed_server.key}&rider={rider_id}&ride=a")
    expect(page.locator("#quality")).to_contain_text(
        re.compile(r"Heart rate unreliable: 4\d% faulty")
    )
    lock, spikes = page.locator("#anomalies > li").all()
    expect(lock).to_contain_text(re.compile(r"followed cadence.*% sure"))
    expect(spikes.locator("summary")).to_have_text("Power spiked 3 times, for 3 s in all")
    expect(spikes).not_to_contain_text("sure")

    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert download.value.suggested_filename == "a.clean.csv"
    assert len(download.value.path().read_text().splitlines()) == 1501

    lock.get_by_role("button", name="Not a fault").click()
    page.get_by_role("button", name="Cancel").click()
    assert len(client.report(rider_id, "a").anomalies) == 4
    lock.get_by_role("button", name="Not a fault").click()
    page.get_by_role("button", name="Restore").click()
    expect(page.locator("#quality")).to_contain_text("Heart rate good")

    (tmp_path / "undated.csv").write_text(
        "t,power\n" + "".join(f"{t},{99 + t}\n" for t in range(50))
    )
    page.locator("#replacement").set_input_files(tmp_path / "undated.csv")
    page.get_by_role("button", name="Replace", exact=True).click()
    shows_samples(page, 50)
    expect(page.locator("#quality")).to_contain_text("Heart rate absent")
    expect(page.locator("#subtitle")).to_contain_text("Undated")
    expect(page.locator("#totals")).not_to_contain_text("Training load")

    page.get_by_role("button", name="Delete the ride").click()
    page.get_by_role("button", name="Delete", exact=True).click()
    expect(page.locator("#rider-subtitle")).to_have_text("No ride has been learned yet.")
    assert client.rides(rider_id) == []


def test_a_rider_sees_their_sensors_and_nothing_that_a_token_cannot_do(
    page, client, keyed_server, rider_id
):
    for day in range(6):
        samples = Rider.from_seed(7).ride(day, 1500)
        samples["power"] *= 1.2 if day % 2 else 1
        samples = inject(samples, Fault.CADENCE_LOCK, 450, 190) if day == 5 else samples
        meter = "<b>trainer" if day % 2 else "pedals"
        sensors = {"heart_rate": {"id": "chest", "kind": "strap"}, "power": {"id": meter}}
        client.send(rider_id, f"day-{day}", as_sent(samples), sensors=sensors)
        client.finish(rider_id, f"day-{day}")
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{keyed_server.url}/#token={client.token(rider_id)}&rider={rider_id}&ride=day-0")
    page.locator("#title a").click()
    expect(page.locator("#comparisons")).to_have_text(
        re.compile(r"<b>trainer reads [12]\d% ± \d+ above pedals.")
    )
    expect(page.locator("#sensors li").first).to_contain_text("Strap · 6 rides · 2% of the time")
    page.get_by_role("link", name=re.compile("% faulty")).click()
    expect(page.locator("#title")).to_contain_text("day-5")
    expect(page.locator("#anomalies")).to_contain_text("followed cadence")
    shown = page.locator("button:visible, input:visible").all_inner_texts()
    assert [text for text in shown if "cadence" not in text] == [
        "Sign out",
        "Live view",
        "Final view",
        "Show the whole ride",
        "Download CSV",
    ]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("#sign-out").bounding_box()["height"] < 50


def test_the_list_has_more_and_finds_a_rider(page, client, keyed_server, rider_id):
    for number in range(60):
        client.send(rider_id, f"ride-{number}", RIDE[:1])
    client.finish(rider_id, "ride-0")
    page.goto(f"{keyed_server.url}/#token={keyed_server.key}")
    page.get_by_label("Search by rider").fill("nobody here")
    expect(page.locator("#no-match")).to_be_visible()
    page.get_by_label("Search by rider").fill(rider_id)
    expect(page.locator("#rides a")).to_have_count(50)
    page.get_by_role("button", name="More").click()
    expect(page.locator("#rides a")).to_have_count(60)
    expect(page.get_by_role("button", name="More")).to_be_hidden()
    page.get_by_label("Status").select_option("finished")
    expect(page.locator("#rides a")).to_have_count(1)
    client.erase(rider_id)


def test_a_dropped_fit_file_comes_back_repaired(page, keyed_server, rider_id, tmp_path):
    faulty = examples.RIDE.copy()
    faulty["power"][9] = 13069
    (tmp_path / "ride.fit").write_bytes(examples.fit((examples.CYCLING, faulty)))
    page.goto(f"{keyed_server.url}/#token={keyed_server.key}")
    page.locator("#upload-rider").fill(rider_id)
    page.locator("#file").set_input_files(tmp_path / "ride.fit")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download repaired FIT").click()
    assert shown(download.value.path().read_bytes())["power"][9] < 300


def test_the_api_reference_needs_no_other_host(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.locator("#swagger-ui")).to_contain_text(
        "/v1/riders/{rider_id}/rides/{ride_id}/file"
    )


def test_the_page_resumes_from_its_cursor(page, client, keyed_server, rider_id):
    client.send(rider_id, "a", RIDE[:100])
    with Relay(keyed_server.url) as relay:
        page.goto(f"{relay.url}/#token={client.token(rider_id)}&rider={rider_id}&ride=a")
        shows_samples(page, 100)
        client.send(rider_id, "a", RIDE[100:150])
        shows_samples(page, 150)
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        relay.cut()
        expect(page.locator("#connection")).to_contain_text("Reconnecting")
        client.send(rider_id, "a", RIDE[150:300])
        relay.mend()
        shows_samples(page, 300)
        expect(page.locator("#connection")).to_have_text("Connected")
    assert not [url for url in asked if "/samples" in url]


def test_a_gap_makes_the_page_read_the_ride_again(page, client, keyed_server, rider_id):
    sockets = []
    page.route_web_socket("**/events?*", lambda socket: sockets.append(socket))  # carries nothing
    client.send(rider_id, "a", RIDE[:100])
    page.goto(f"{keyed_server.url}/#token={client.token(rider_id)}&rider={rider_id}&ride=a")
    shows_samples(page, 100)
    client.send(rider_id, "a", RIDE[100:150])
    client.finish(rider_id, "a")
    until(lambda: page.wait_for_timeout(10) or sockets)
    sockets[0].send(f"[{GapEvent(id='0', rider_id=rider_id).model_dump_json()}]")
    shows_samples(page, 150)


def test_signing_in_and_dropping_files(page, keyed_server, rider_id):
    page.goto(keyed_server.url)
    for key in ("wrong", keyed_server.key):
        page.get_by_placeholder("Key or token").fill(key)
        page.get_by_role("button", name="Show rides").click()
        expect(page.locator("#notice")).to_be_visible(visible=key == "wrong")
    page.locator("#upload-rider").fill(rider_id)

    drop(page, "<img src=x>.csv", "")
    expect(page.locator("#notice")).to_contain_text(re.compile("<img src=x>.csv: .*empty"))

    rows = [",".join(RIDE[0]), *(",".join(map(str, sample.values())) for sample in RIDE)]
    drop(page, "Sunday ride.csv", "\n".join(rows))
    expect(page.locator("#title")).to_contain_text(f"{rider_id} / Sunday-ride-")
    expect(page.locator("#anomalies")).to_contain_text("Heart rate followed cadence")
    drop(page, "Sunday ride.csv", "\n".join(rows[:61]))  # another ride under the same name
    shows_samples(page, 60)

    page.get_by_role("button", name="Sign out").click()
    expect(page.locator("#ride")).to_be_hidden()
    assert page.evaluate("sessionStorage.length") == 0


@pytest.mark.parametrize("name", ["nothing.js", "%2e%2e/client/routes.py", "index.html"])
def test_only_the_pages_own_files_are_served(server, name):
    assert server.http.get("/static/page.js").headers["content-type"].startswith("text/javascript")
    assert server.http.get(f"/static/{name}").status_code == 404
