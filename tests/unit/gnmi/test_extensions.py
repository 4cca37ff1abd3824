import pytest
from google.protobuf import descriptor_pb2, message_factory
from grpc_reflection.v1alpha import reflection_pb2
from grpc_tools import protoc

from support.gnmi import IETF, TIMEOUT, refusal
from support.gnmi_router import Router
from support.paths import ROOT
from support.secure_receivers import Sniffer


@pytest.fixture(scope="module")
def extension_class(tmp_path_factory):
    """`ypbridge.Extension`, as protoc makes it of the published file."""
    compiled = tmp_path_factory.mktemp("proto") / "descriptors"
    assert protoc.main(["protoc", f"-I{ROOT / 'proto'}", f"-o{compiled}", "ypbridge.proto"]) == 0
    files = descriptor_pb2.FileDescriptorSet.FromString(compiled.read_bytes()).file
    return message_factory.GetMessages(files)["ypbridge.Extension"]


def experimental(message):
    return [{"registered_ext": {"id": "EID_EXPERIMENTAL", "msg": message}}]


def test_responses_are_numbered_for_a_client_that_asks(router, client, extension_class):
    router.put("a")
    client.once(IETF)
    asking = extension_class(sequence_request={}).SerializeToString()
    stream = client.subscribe(IETF, extension=experimental(asking))
    stream.sync()
    router.put("b")
    stream.next()
    extensions = [response.extension[0].registered_ext for response in stream.responses]
    assert {each.id for each in extensions} == {999}
    found = [extension_class.FromString(each.msg).sequence for each in extensions]
    assert [each.sequence_number for each in found] == [0, 1, 2]
    assert {each.subscription_id for each in found} == {router.status()[0]["id"]} == {2}


@pytest.mark.parametrize("extension", [(), experimental(b"\xff another"), experimental(b"\x0a\0")])
def test_no_other_client_gets_the_extension(router, client, extension):
    router.put("a")
    stream = client.subscribe(IETF, extension=extension)
    stream.sync()
    assert [len(response.extension) for response in stream.responses] == [0, 0]


def test_an_extension_that_would_change_the_answer_is_not_ignored(client):
    assert refusal(client.once, IETF, extension=[{"history": {"snapshot_time": 1}}]) == (
        "UNIMPLEMENTED",
        "the history extension is not supported",
    )


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection_lists_and_describes_the_service(client, version):
    call = client.channel.stream_stream(
        f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo",
        reflection_pb2.ServerReflectionRequest.SerializeToString,
        reflection_pb2.ServerReflectionResponse.FromString,
    )
    questions = [{"list_services": ""}, {"file_containing_symbol": "gnmi.gNMI"}]
    requests = (reflection_pb2.ServerReflectionRequest(**each) for each in questions)
    listed, described = call(requests, timeout=TIMEOUT)
    assert "gnmi.gNMI" in [each.name for each in listed.list_services_response.service]
    serialized = described.file_descriptor_response.file_descriptor_proto[0]
    [service] = descriptor_pb2.FileDescriptorProto.FromString(serialized).service
    assert [method.name for method in service.method] == ["Capabilities", "Get", "Set", "Subscribe"]


@pytest.mark.parametrize(
    ("listen", "host"), [("127.0.0.1",) * 2, ("::", "127.0.0.1"), ("::1", "[::1]")]
)
def test_qos_marks_the_packets_of_that_connection_only(listen, host):
    with Router(host=listen) as router:
        streams = [
            router.client(host=host).subscribe(IETF, qos={"marking": dscp}) for dscp in (46, 0)
        ]
        for stream in streams:
            stream.sync()
        ports = [int(each["peer"].rpartition(":")[2]) for each in router.status()]
        with Sniffer() as first, Sniffer() as second:
            router.put("a")
            for stream in streams:
                stream.next()
            seen = [first.dscps(ports[0]), second.dscps(ports[1])]
    assert sorted(map(sorted, seen)) == [[0], [46]]
