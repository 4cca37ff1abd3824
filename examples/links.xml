<datastore-telemetry xmlns="urn:ietf:params:xml:ns:yang:ietf-yp-lite-config">
  <receivers>
    <receiver>
      <name>noc</name>
      <encoding xmlns:ypl="urn:ietf:params:xml:ns:yang:ietf-yp-lite">ypl:json</encoding>
      <udp-notif-receiver xmlns="urn:ypbridge:yang:ypbridge-transport">
        <remote-address>127.0.0.1</remote-address>
        <remote-port>10003</remote-port>
      </udp-notif-receiver>
    </receiver>
  </receivers>
  <subscriptions>
    <subscription>
      <name>links</name>
      <target>
        <path>/ietf-interfaces:interfaces/interface</path>
      </target>
      <update-trigger>
        <periodic>
          <period>1000</period>
        </periodic>
        <on-change/>
      </update-trigger>
      <receivers>
        <name>noc</name>
      </receivers>
    </subscription>
  </subscriptions>
</datastore-telemetry>
