<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS settings for a fleet on one machine. See isolation.py. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="grds_loopback" is_default_profile="true">
    <rtps>
      <!-- Data goes by UDP, as between robots, and never through shared memory. -->
      <defaultUnicastLocatorList>
        <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
      </defaultUnicastLocatorList>
      <builtin>
        <discovery_config>
          <!-- Lost announcements are repeated after one second rather than three. -->
          <leaseAnnouncement><sec>1</sec></leaseAnnouncement>
        </discovery_config>
      </builtin>
      <!-- Fast DDS 3 would first ask for a publisher's type, and match it only on the answer. -->
      <propertiesPolicy>
        <properties>
          <property><name>fastdds.type_propagation</name><value>disabled</value></property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
